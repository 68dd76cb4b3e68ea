/* src/os/lock.h, taken on trust. A deadlock shows as an invalid end state. */
#define lock_acquire(lock) atomic { !lock -> lock = true }
#define lock_release(lock) lock = false
