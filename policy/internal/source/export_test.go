package source

const (
	TarBlock      = tarBlock
	MaxRegoSize   = maxRegoSize
	MaxBundleSize = maxBundleSize
	MaxSecretSize = maxSecretSize
)

// Unpack returns the name and content of each file in a bundle.
func Unpack(archive []byte) (files [][2]string, err error) {
	entries, err := unpack(archive)
	for _, entry := range entries {
		files = append(files, [2]string{entry.name, string(entry.content)})
	}
	return files, err
}
