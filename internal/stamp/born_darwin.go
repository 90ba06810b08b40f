package stamp

import "golang.org/x/sys/unix"

func born(path string) int64 {
	var stat unix.Stat_t
	if unix.Stat(path, &stat) != nil {
		return 0
	}
	return stat.Btim.Nano()
}
