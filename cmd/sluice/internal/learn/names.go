package learn

import (
	"regexp"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
)

var (
	// wordStart finds the words of apiKey, SSNNumber, api_key and X-Api-Key.
	wordStart = regexp.MustCompile(`([a-z0-9])([A-Z])|([A-Z])([A-Z][a-z])|([A-Za-z])([0-9])`)
	notInWord = regexp.MustCompile(`[^a-z0-9]+`)

	// tellingWords are whole words, and tellingStems tell anywhere in a name.
	tellingWords = strings.Fields(`
		auth card cc cvc cvv pan pin otp pass pwd key jwt salt hash bearer session signature
		mail tel mobile fax ip ipv address addr street zip postcode postal lat lng lon latitude longitude
		ssn nino tax dob birth born gender ethnicity religion iban bic routing salary income
		err error exception stack reason cause`)
	tellingStems = strings.Fields(`
		password passwd passphrase secret token credential authorization cookie apikey privatekey
		email phone creditcard cardnumber accountnumber passport birthda dateofbirth socialsecurity diagnos medic allerg stacktrace`)

	// A release can name such a key. Any other could mean something else there.
	listableKey    = regexp.MustCompile(`^(\*|[\pL\pN_$@:-]+)$`)
	listableHeader = regexp.MustCompile(`^[A-Za-z0-9_.-]+$`)
)

// objectionTo says why no draft releases a part whatever its values, or "".
func (d *drafter) objectionTo(c *crossing, path string) string {
	header, isHeader := strings.CutPrefix(path, audit.HeaderPath(""))
	for _, param := range d.system.Reach(c.pattern).Fields(c.isReply) {
		if !isHeader && isWithin(strings.ToLower(path), strings.ToLower(param.Name)) && !param.Label.FlowsTo(c.to) {
			return "declared " + d.system.Lattice.Format(param.Label)
		}
	}
	isListable := !slices.ContainsFunc(strings.Split(path, "."), func(key string) bool { return !listableKey.MatchString(key) })
	if isHeader {
		isListable = listableHeader.MatchString(header) && !strings.HasPrefix(strings.ToLower(header), "sluice-")
	}
	switch {
	case path == audit.BodyPath:
		return textBody
	case !isHeader && slices.Contains(strings.Split(path, "."), "*"):
		return "its keys are data" // and a wildcard would release any field that is added beside them
	case !isListable:
		return "an odd name"
	case isTelling(header):
		return "its name"
	}
	return ""
}

// isTelling reports whether a path or header is named like a secret, personal data or an error's text.
func isTelling(name string) bool {
	words := notInWord.Split(strings.ToLower(wordStart.ReplaceAllString(name, "$1$3$5 $2$4$6")), -1)
	joined := strings.Join(words, "")
	return slices.ContainsFunc(tellingStems, func(stem string) bool { return strings.Contains(joined, stem) }) ||
		slices.ContainsFunc(words, func(word string) bool {
			return slices.Contains(tellingWords, word) || slices.Contains(tellingWords, strings.TrimSuffix(word, "s")) ||
				slices.Contains(tellingWords, strings.TrimSuffix(word, "es"))
		})
}
