package guest

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// arrivals tells in which order files have had input. Only the kernel knows that, if
// a request and the news of a reboot both come while this process is not running.
type arrivals struct {
	epoll  *os.File
	events []unix.EpollEvent // one for each file
}

// watchArrivals numbers the files from zero.
func watchArrivals(files []*os.File) (*arrivals, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	err = unix.SetNonblock(fd, true)
	for i, file := range files {
		_, addErr := once(file, func(watched int) (int, error) {
			return 0, unix.EpollCtl(fd, unix.EPOLL_CTL_ADD, watched, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: int32(i)})
		})
		err = errors.Join(err, addErr)
	}
	if err != nil {
		unix.Close(fd)
		return nil, os.NewSyscallError("epoll_ctl", err)
	}
	return &arrivals{os.NewFile(uintptr(fd), "epoll"), make([]unix.EpollEvent, len(files)+1)}, nil
}

// take returns the files that have had input since the last call and still hold some,
// in the order of the first such input.
func (a *arrivals) take() (files []int) {
	n, _ := once(a.epoll, func(fd int) (int, error) { return unix.EpollWait(fd, a.events, 0) }) // fails only once it is closed
	for _, event := range a.events[:n] {
		files = append(files, int(event.Fd))
	}
	return files
}
