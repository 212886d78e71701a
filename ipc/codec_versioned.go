package ipc

// ErrNewerFormat means that a later release stored the data.
var ErrNewerFormat = &Error{
	Kind: "ipc.newer_format", Cause: "the stored data has a newer format",
	Remedy: "use the swtee that wrote it, or a later one",
}

// MarshalVersioned encodes a value for storing, as [version, value].
func MarshalVersioned(version int, value any) ([]byte, error) {
	return Marshal(message[any]{int64(version), value})
}

// UnmarshalVersioned is the inverse of [MarshalVersioned]. It returns
// [ErrNewerFormat] for a later version, and [ErrMalformed] for an earlier one.
func UnmarshalVersioned(data []byte, version int, into any) error {
	var stored message[Item]
	switch err := Unmarshal(data, &stored); {
	case err != nil:
		return err
	case stored.Number > int64(version):
		return ErrNewerFormat.With("version %d, and this swtee reads %d", stored.Number, version)
	case stored.Number < int64(version):
		return ErrMalformed.With("version %d is unknown", stored.Number)
	}
	return stored.Body.Decode(into)
}
