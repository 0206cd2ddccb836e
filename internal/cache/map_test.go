package cache

import "testing"

func TestMapHoldsTheRecentKeysInBoundedRoom(t *testing.T) {
	m := Map[int, int]{Size: 10}
	for key := 1; key < 100; key++ {
		m.Put(key, key)
		for recent := max(key-m.Size+1, 1); recent <= key; recent++ {
			if m.Get(recent) != recent {
				t.Fatalf("%d is forgotten after %d", recent, key)
			}
		}
		if held := len(m.young) + len(m.old); held > 2*m.Size {
			t.Fatalf("it holds %d keys", held)
		}
	}
}

func TestAnOldValueNeverComesBack(t *testing.T) {
	m := Map[string, int]{Size: 2}
	for _, key := range []string{"a", "b", "c"} {
		m.Put(key, 1)
	}
	if m.Put("a", 0); m.Get("a") != 0 {
		t.Error("the replaced value is served")
	}
	if m.Delete("a"); m.Get("a") != 0 || m.Get("b") != 1 {
		t.Errorf("after deleting a: %+v", m)
	}
}
