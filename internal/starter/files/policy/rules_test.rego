# Run these with 'sluice policy test' or 'opa test policy'.
# regal ignore:directory-package-mismatch
package sluice_test

import data.sluice

news(payload) := {"action": "publish", "subject": "news.today", "payload": payload}

test_a_password_is_denied if {
	count(sluice.deny) == 1 with input as news({"password": "swordfish"})
}

test_other_news_passes if {
	count(sluice.deny) == 0 with input as news({"text": "The cafe opens at eight."})
}
