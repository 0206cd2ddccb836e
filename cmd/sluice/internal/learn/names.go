package learn

import (
	"regexp"
	"slices"
	"strings"

	"github.com/sluice/sluice/internal/audit"
)

// This file guesses from a field's name what it holds.

var (
	// wordStart finds the words of apiKey, SSNNumber, api_key and X-Api-Key.
	wordStart = regexp.MustCompile(`([a-z0-9])([A-Z])|([A-Z])([A-Z][a-z])|([A-Za-z])([0-9])`)
	notInWord = regexp.MustCompile(`[^a-z0-9]+`)

	// These match the keys, headers and names of calls that are safe to write into a release. Any other could have a
	// special meaning there.
	listableKey    = regexp.MustCompile(`^(\*|[\pL\pN_$@:#-]+)$`)
	listableHeader = regexp.MustCompile(`^[A-Za-z0-9_.-]+$`)
	listableCall   = regexp.MustCompile(`^[\pL$][\pL\d$_.:/-]*$`)
)

// kindsOfSecret has a row for each kind of secret: its name, and then the words that suggest it in a field's name. A
// word that starts with ~ counts anywhere in the name. The others must be whole words, singular or plural.
var kindsOfSecret = [][]string{
	strings.Fields("password ~password ~passwd ~passphrase pass pwd pin otp salt hash"),
	strings.Fields("token ~token ~authorization ~cookie ~credential ~apikey jwt bearer session auth"),
	strings.Fields("key ~secret ~privatekey key signature"),
	strings.Fields("email ~email mail"),
	strings.Fields("phone ~phone tel mobile fax msisdn"),
	strings.Fields("card ~creditcard ~cardnumber card cc cvc cvv pan"),
	strings.Fields("account ~accountnumber iban bic routing"),
	strings.Fields("ip ip ipv"),
	strings.Fields("address address addr street zip zipcode postcode postal lat lng lon latitude longitude"),
	strings.Fields("identity ~passport ~socialsecurity ~nationalid ~taxid ~taxnumber ssn nino"),
	strings.Fields("birth ~birthda ~dateofbirth dob birth born"),
	strings.Fields("personal ~diagnos ~medic ~allerg gender ethnicity religion salary income"),
}

var (
	personsName = regexp.MustCompile(`(first|last|full|given|family|middle|maiden|legal|real|customer|client|holder|cardholder|patient|contact|` +
		`recipient|receiver|employee|person|guest|passenger|buyer|payer|payee|billing|shipping|delivery)s? ?name\b|\bsurname\b`)
	base64Name = regexp.MustCompile(`(?i)base[_-]?64|b64`)
	errorWords = strings.Fields("err error errors exception stack stacktrace traceback reason cause")
	// errorCodes are the parts of an error that hold no free text.
	errorCodes = strings.Fields("code status type name retryable count")
	// aboutWords show that a boolean or a number only describes a secret, as in email_verified or token_count.
	aboutWords = strings.Fields("has is verified confirmed enabled required valid expired count expires ttl")
)

func wordsOf(path string) []string {
	name := strings.TrimPrefix(path, audit.HeaderPath(""))
	return strings.Fields(notInWord.ReplaceAllString(strings.ToLower(wordStart.ReplaceAllString(name, "$1$3$5 $2$4$6")), " "))
}

func lastKey(path string) string { return path[strings.LastIndexAny(path, ".:")+1:] }

// secretNamed returns the kind of secret that a path's name suggests, or "". It tries the field's own key first, and
// then the whole path.
func secretNamed(path string, isText bool) string {
	own := wordsOf(lastKey(path))
	if !isText && slices.ContainsFunc(own, func(word string) bool { return slices.Contains(aboutWords, word) }) {
		return ""
	}
	for _, words := range [][]string{own, wordsOf(path)} {
		kind := kindOf(words)
		// An id such as address_id is harmless. The exceptions are ids that act as a token, such as session_id, and
		// those that identify a person, such as national_id.
		if isID := len(own) > 0 && strings.TrimSuffix(own[len(own)-1], "s") == "id"; isID && kind != "token" && kind != "identity" {
			return ""
		}
		if kind != "" {
			return kind
		}
	}
	return ""
}

func kindOf(words []string) string {
	joined := strings.Join(words, "")
	for _, kind := range kindsOfSecret {
		for _, sign := range kind[1:] {
			stem, isStem := strings.CutPrefix(sign, "~")
			if isStem && strings.Contains(joined, stem) || slices.ContainsFunc(words, func(word string) bool { return word == sign || word == sign+"s" || word == sign+"es" }) {
				return kind[0]
			}
		}
	}
	// The subject of a CloudEvent often names a person.
	if personsName.MatchString(strings.Join(words, " ")) || joined == "cesubject" {
		return "name"
	}
	return ""
}

// isErrorText reports whether a path is named like the text of an error, which may quote anything.
func isErrorText(path string) bool {
	words := wordsOf(path)
	return slices.ContainsFunc(words, func(word string) bool { return slices.Contains(errorWords, word) }) && !slices.Contains(errorCodes, words[len(words)-1])
}

func isHeader(path string) bool { return strings.HasPrefix(path, audit.HeaderPath("")) }

func isListable(path string) bool {
	if name, ok := strings.CutPrefix(path, audit.HeaderPath("")); ok {
		return listableHeader.MatchString(name) && !strings.HasPrefix(strings.ToLower(name), "sluice-")
	}
	const mostKeys = 40
	keys := strings.Split(path, ".")
	return len(keys) <= mostKeys && !slices.ContainsFunc(keys, func(key string) bool { return !listableKey.MatchString(key) })
}

func isCallName(name string) bool { return listableCall.MatchString(name) }

func hasDataKey(path string) bool { return slices.Contains(strings.Split(path, "."), "*") }
