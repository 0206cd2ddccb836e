# Run these with 'sluice policy test' or 'opa test policy'.
# regal ignore:directory-package-mismatch
package sluice_test

import data.sluice

news(headers) := {"action": "publish", "subject": "news.today", "headers": headers}

test_a_credential_is_denied if {
	count(sluice.deny) == 1 with input as news({"authorization": ["Bearer swordfish"]})
}

test_other_news_passes if {
	count(sluice.deny) == 0 with input as news({"content-type": ["text/plain"]})
}
