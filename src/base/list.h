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

/* If the body removes the link `at`, it must then leave the loop. */
#define LIST_FOR_EACH(at, list) for (struct link * (at) = (list)->first; (at); (at) = (at)->next)

/* A `later` of NULL stands for the end. */
static inline void list_insert_before(struct list *list, struct link *later, struct link *link)
{
    struct link *follower = later ? later : list->first; /* whose `prev` will be the new link */
    *link = (struct link){later, follower ? follower->prev : link};
    *(later == list->first ? &list->first : &link->prev->next) = link;
    if (follower)
        follower->prev = link;
}

static inline void list_push_front(struct list *list, struct link *link)
{
    list_insert_before(list, list->first, link);
}

static inline void list_push_back(struct list *list, struct link *link)
{
    list_insert_before(list, NULL, link);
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
