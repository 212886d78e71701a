/*
 * An LD_PRELOAD library that sends a program's MMC_IOC_MULTI_CMD calls to the
 * RPMB socket named by RPMB_SOCKET, one exchange for each call.
 */
#include <errno.h>
#include <linux/types.h>
#include <linux/major.h>
#include <linux/mmc/ioctl.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

enum { FRAME_SIZE = 512 };

/* The commands that write come first; the last one reads the reply. */
static int exchange(int sock, const struct mmc_ioc_multi_cmd *list)
{
	uint16_t counts[2] = {0, 0}; /* reply frames, request frames */

	for (__u64 i = 0; i < list->num_of_cmds; i++)
		counts[list->cmds[i].write_flag != 0] += list->cmds[i].blocks;
	if (send(sock, counts, sizeof counts, MSG_NOSIGNAL) != sizeof counts)
		return -1;

	for (__u64 i = 0; i < list->num_of_cmds; i++) {
		const struct mmc_ioc_cmd *cmd = &list->cmds[i];
		void *frames = (void *)(uintptr_t)cmd->data_ptr;
		ssize_t size = (ssize_t)cmd->blocks * FRAME_SIZE;
		ssize_t moved = cmd->write_flag ? send(sock, frames, size, MSG_NOSIGNAL)
						: recv(sock, frames, size, MSG_WAITALL);
		if (moved != size) {
			errno = EIO;
			return -1;
		}
	}
	return 0;
}

int ioctl(int fd, unsigned long request, ...)
{
	va_list args;
	va_start(args, request);
	void *arg = va_arg(args, void *);
	va_end(args);
	if (request != MMC_IOC_MULTI_CMD)
		return syscall(SYS_ioctl, fd, request, arg);

	struct sockaddr_un address = {.sun_family = AF_UNIX};
	const char *path = getenv("RPMB_SOCKET");
	if (!path || strlen(path) >= sizeof address.sun_path) {
		errno = EINVAL;
		return -1;
	}
	strcpy(address.sun_path, path);

	int sock = socket(AF_UNIX, SOCK_STREAM, 0);
	if (sock < 0)
		return -1;
	int result = connect(sock, (struct sockaddr *)&address, sizeof address);
	if (result == 0)
		result = exchange(sock, arg);
	close(sock);
	return result;
}
