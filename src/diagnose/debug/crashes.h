/* Turns a crash into a report, if a guard page or one of debug mode's patterns explains it. */
#ifndef DIAGNOSE_DEBUG_CRASHES_H
#define DIAGNOSE_DEBUG_CRASHES_H

/* Each gets in front of the program's signal handlers, which go on working. */
void crashes_watch_guards(void);
void crashes_watch_patterns(void);

/* In a child. A fork does not wait for a crash's report, so the child forgets its parent's. */
void crashes_restart_after_fork(void);

#endif
