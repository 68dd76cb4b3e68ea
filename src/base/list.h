/* An intrusive list that is empty when it is all zeros, so an unused one touches no memory.
 * Invariant: first->prev is the last link, and last->next is NULL. */
#ifndef BASE_LIST_H
#define BASE_LIST_H

#include "base/base.h"

struct link {
    struct link *next, *prev;
};

struct list {
    struct link *first;
};

/* The body must not remove `link` and go on. */
#define LIST_FOR_EACH(at, list) for (struct link * (at) = (list)->first; (at); (at) = (at)->next)

static inline void list_push_front(struct list *list, struct link *link)
{
    link->next = list->first;
    link->prev = list->first ? list->first->prev : link;
    if (list->first)
        list->first->prev = link;
    list->first = link;
}

static inline void list_push_back(struct list *list, struct link *link)
{
    if (!list->first) {
        list_push_front(list, link);
        return;
    }
    link->next = NULL;
    link->prev = list->first->prev;
    link->prev->next = link;
    list->first->prev = link;
}

/* NULL stands for the end. */
static inline void list_insert_before(struct list *list, struct link *later, struct link *link)
{
    if (!later) {
        list_push_back(list, link);
    } else if (later == list->first) {
        list_push_front(list, link);
    } else {
        *link = (struct link){later, later->prev};
        link->prev->next = link;
        later->prev = link;
    }
}

static inline void list_remove(struct list *list, struct link *link)
{
    (link->next ? link->next : list->first)->prev = link->prev;
    if (list->first == link)
        list->first = link->next;
    else
        link->prev->next = link->next;
}

/* Removes and returns the first link, or returns NULL. */
static inline struct link *list_pop(struct list *list)
{
    struct link *link = list->first;
    if (link)
        list_remove(list, link);
    return link;
}

#endif
