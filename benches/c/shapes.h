// Stacks of a given shape and size, with a loop of one operation at the top.
#ifndef SHAPES_H
#define SHAPES_H

// Each gives the seconds that its loop took, leaving out the set-up.
double time_copy(long operations, long bytes);
double time_copy_in_place(long operations, long bytes);
double time_capture(long operations, long handlers);
double time_raise_across_handlers(long operations, long handlers);
double time_raise_across_copies(long operations, long copies);
double time_deref_across_handlers(long operations, long handlers);
double time_deref_across_copies(long operations, long copies);

double seconds_now(void);

#endif
