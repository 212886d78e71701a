// Package rpmb is both ends of a Replay Protected Memory Block, the small
// partition of an eMMC or UFS chip that only the holder of a key can write:
// an emulated device, and a client that trusts nothing it is told.
//
// The two meet at [Transport], which carries one exchange of [Frame] values.
// A [Device] is a Transport, and so is a [Socket] to a device elsewhere.
//
// # Running a device
//
// [Format] writes a blank image and [Open] turns an image into a Device.
// [Serve] offers it on the socket protocol of AOSP's rpmb_dev. A write is
// durable, data and counter together, before it is acknowledged. A damaged
// image is refused with [ErrDamaged], never taken for a new one. [Inspect]
// describes an image without changing it.
//
// # Using a device
//
// Make a [Client] with [NewClient], and call [Client.ProgramKey] once in the
// device's life. Set one block aside as scratch. Then, at every start:
//
//  1. call [Client.Settle];
//  2. load your state with [Client.Read];
//  3. change it with [Client.Write].
//
// Whoever carries the frames can report a failure and deliver the write later
// (CVE-2020-13799). So when an error matches [ErrUnsettled], the write may or
// may not have happened: drop what you have cached and go back to step 1.
//
// # Testing a driver
//
// Build frames yourself, sign them with [Key.Sign], pass them to
// [Device.Exchange] and check the replies with [Key.Verify].
// [Device.AdvanceCounter] brings the counter's expiry within reach.
package rpmb
