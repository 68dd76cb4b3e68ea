// Goroutines allocate with C's malloc, and others check and free, while threads come and go.
package main

// #include <stdlib.h>
// #include <string.h>
import "C"

import (
	"fmt"
	"hash/crc32"
	"os/user"
	"runtime"
	"sync"
	"unsafe"
)

func produce(seed int, blocks chan<- []byte) {
	runtime.LockOSThread() // so that the thread ends with the goroutine
	for i := 0; i < 2000; i++ {
		size := C.size_t(1 + (seed+i*i)%(16<<(i%14)))
		block := C.memset(C.malloc(size), C.int(i), size)
		blocks <- unsafe.Slice((*byte)(block), size)
	}
}

func main() {
	blocks := make(chan []byte, 1000)
	var producers sync.WaitGroup
	for seed := 0; seed < 64; seed++ {
		producers.Add(1)
		go func(seed int) {
			defer producers.Done()
			produce(seed, blocks)
		}(seed)
	}
	go func() {
		producers.Wait()
		close(blocks)
	}()

	var count, sum uint32
	for block := range blocks {
		count++
		sum += crc32.ChecksumIEEE(block)
		C.free(unsafe.Pointer(&block[0]))
	}
	root, err := user.LookupId("0") // through libc's name service
	if err != nil {
		panic(err)
	}
	fmt.Println(count, "blocks", sum, root.Username)
}
