package sluice.levels_test
