/* Builds of this differ only in the size of the frame, so their code lines up. */
#ifndef FRAME_SIZE
#define FRAME_SIZE 512
#endif

void call_back(void (*function)(void *));

void call_back(void (*function)(void *))
{
    char room[FRAME_SIZE];
    function(room);
    __asm__ volatile("" ::: "memory");
}
