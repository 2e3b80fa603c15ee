/* What async.lx calls. lexac builds runtime/async/, and links libuv, for a program that opens this.
 *
 * No call here waits, but for a turn of the loop and its closing. An `action` is a closure that
 * libuv's callbacks put on the loop's queue of completions, and that only Lexa calls. A result
 * below 0 is a negated errno.
 */
#ifndef LEXA_ASYNC_H
#define LEXA_ASYNC_H

#include "control.h"

/* The result of a call that is to be made again after the next action. */
enum { LEXA_ASYNC_NOT_YET = -1000000 };

TREK_INLINE bool lexa_async_must_wait(lexa_word result) { return result == LEXA_ASYNC_NOT_YET; }

/* False while a continuation holds the handler. One that can be stored is always a label. */
TREK_INLINE bool lexa_async_is_active(lexa_word handler) {
    return !(handler & TREK_LABEL_TAG) ||
           trek_label_translate(trek_thread_get()->current, (trek_label)handler, true).segment;
}

lexa_word lexa_async_error_name(lexa_word error);
lexa_word lexa_async_error_message(lexa_word error);

lexa_word lexa_loop_open(lexa_word completions);
void lexa_loop_turn(lexa_word loop, lexa_word may_block);
bool lexa_loop_has_timers(lexa_word loop);
/* Closes all that is still open, and waits until libuv has let go of it. */
void lexa_loop_close(lexa_word loop);

lexa_word lexa_timer_now(void);
lexa_word lexa_timer_start(lexa_word loop, lexa_word milliseconds, lexa_word action);
bool lexa_timer_is_over(lexa_word timer);
void lexa_timer_stop(lexa_word timer);

/* A new socket has no descriptor until it listens, connects or is accepted into. */
lexa_word lexa_socket_new(lexa_word loop, lexa_word on_readable, lexa_word on_writable);
lexa_word lexa_socket_listen(lexa_word socket, lexa_word address, lexa_word port);
lexa_word lexa_socket_accept(lexa_word listener, lexa_word socket);
lexa_word lexa_socket_connect(lexa_word socket, lexa_word address, lexa_word port);
lexa_word lexa_socket_connected(lexa_word socket);
/* Replaces what `bytes` hold, and gives their length, which is 0 at the end. */
lexa_word lexa_socket_read(lexa_word socket, lexa_word bytes);
/* Gives how many of the bytes after `from` the kernel took. */
lexa_word lexa_socket_write(lexa_word socket, lexa_word bytes, lexa_word from);
lexa_word lexa_socket_shutdown(lexa_word socket);
/* How many bytes that were written the peer has not acknowledged. */
lexa_word lexa_socket_unsent(lexa_word socket);
lexa_word lexa_socket_port(lexa_word socket);
bool lexa_socket_is_closed(lexa_word socket);
/* Whether the error is for want of descriptors or memory, which may come back. */
bool lexa_socket_is_shortage(lexa_word error);
void lexa_socket_close(lexa_word socket);

/* False for a numeric address, and for what is neither that nor a name. */
bool lexa_name_needs_lookup(lexa_word host);
lexa_word lexa_name_look_up(lexa_word loop, lexa_word host, lexa_word on_done);
/* Gives a queue of one or more numeric addresses, those of IPv4 first. */
lexa_word lexa_name_addresses(lexa_word request);
void lexa_name_cancel(lexa_word request);

/* A file has one request at a time. `outcome` gives the result of the last. */
lexa_word lexa_file_new(lexa_word loop, lexa_word on_done);
void lexa_file_open(lexa_word file, lexa_word path, lexa_word mode);
lexa_word lexa_file_write(lexa_word file, lexa_word bytes, lexa_word from);
lexa_word lexa_file_outcome(lexa_word file);
/* Gives bytes, which are empty at the end, or starts a request for some. */
lexa_word lexa_file_read(lexa_word file);
lexa_word lexa_file_close(lexa_word file);
/* Opens standard input, output or error. */
lexa_word lexa_file_duplicate(lexa_word file, lexa_word descriptor);
/* Whether the error is that of opening a named pipe that nothing reads yet. */
bool lexa_file_lacks_reader(lexa_word path, lexa_word error);

/* If the loop can watch the file, this closes it and gives a stream in its place. Otherwise 0. */
lexa_word lexa_file_into_stream(lexa_word file);
lexa_word lexa_stream_read(lexa_word stream);
lexa_word lexa_stream_write(lexa_word stream, lexa_word bytes, lexa_word from);
lexa_word lexa_stream_close(lexa_word stream);

lexa_word lexa_bytes_make(lexa_word length, lexa_word byte);
/* The same memory under another name, which a read into the first does not take away. */
lexa_word lexa_bytes_share(lexa_word bytes);
lexa_word lexa_bytes_of_string(lexa_word text);
lexa_word lexa_bytes_to_string(lexa_word bytes);
lexa_word lexa_bytes_length(lexa_word bytes, lexa_word caller);
lexa_word lexa_bytes_at(lexa_word bytes, lexa_word index);
lexa_word lexa_bytes_set(lexa_word bytes, lexa_word index, lexa_word byte);
lexa_word lexa_bytes_slice(lexa_word bytes, lexa_word from, lexa_word to);
void lexa_bytes_copy(lexa_word target, lexa_word at, lexa_word source);
lexa_word lexa_bytes_find(lexa_word bytes, lexa_word part);
void lexa_bytes_print(lexa_word bytes);

/* Every so many tasks, fetches the stacks of the next ones in the queue. Word `field` of each is
 * its continuation. A stack has a page of its own, and this way the walks of the page tables
 * overlap. */
void lexa_async_prefetch(lexa_word queue, lexa_word field, lexa_word tasks_run);

#endif
