/* Bytes with a length. */
#include "glue.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

byte_string *lexa_bytes_new(size_t length) {
    byte_string *bytes = NEW(byte_string);
    *bytes = NO_BYTES;
    if (length) bytes->data = lexa_allocate_bytes(length);
    bytes->length = (lexa_word)length;
    return bytes;
}

byte_string *lexa_bytes_from(const char *data, size_t length) {
    byte_string *bytes = lexa_bytes_new(length);
    memcpy(bytes->data, data, length);
    return bytes;
}

static byte_string *as_bytes(lexa_word value, lexa_where caller) {
    bool is_aligned = lexa_is_address(value) && value % sizeof(lexa_word) == 0;
    if (!is_aligned || LEXA_WORDS(value)[0] != BYTES_TAG)
        lexa_fail(caller, "this value is not bytes; bytes_of_string makes them from a string");
    return (byte_string *)value;
}

static char *byte_at(lexa_word value, lexa_word index, lexa_where caller) {
    byte_string *bytes = as_bytes(value, caller);
    if (index < 0 || index >= bytes->length) lexa_fail_index(caller, index, bytes->length);
    return bytes->data + index;
}

lexa_word lexa_bytes_make(lexa_word length, lexa_word byte) {
    if (length < 0) lexa_failf("bytes_make", "the length %" PRIdPTR " is negative", length);
    byte_string *bytes = lexa_bytes_new((size_t)length);
    memset(bytes->data, (unsigned char)byte, (size_t)length);
    return (lexa_word)bytes;
}

lexa_word lexa_bytes_share(lexa_word value) {
    byte_string *bytes = (byte_string *)value, *twin = NEW(byte_string);
    bytes->is_pooled = false;
    *twin = *bytes;
    return (lexa_word)twin;
}

lexa_word lexa_bytes_of_string(lexa_word text) {
    return (lexa_word)lexa_bytes_from((const char *)text, strlen((const char *)text));
}

lexa_word lexa_bytes_to_string(lexa_word value) {
    const byte_string *bytes = as_bytes(value, "bytes_to_string");
    size_t length = (size_t)bytes->length;
    if (memchr(bytes->data, 0, length)) return 0;
    char *text = lexa_allocate_bytes(length + 1);
    memcpy(text, bytes->data, length);
    text[length] = '\0';
    return (lexa_word)text;
}

lexa_word lexa_bytes_length(lexa_word bytes, lexa_word caller) {
    return as_bytes(bytes, (lexa_where)caller)->length;
}

lexa_word lexa_bytes_at(lexa_word bytes, lexa_word index) {
    return (unsigned char)*byte_at(bytes, index, "bytes_at");
}

lexa_word lexa_bytes_set(lexa_word bytes, lexa_word index, lexa_word byte) {
    *byte_at(bytes, index, "bytes_set") = (char)byte;
    return byte;
}

lexa_word lexa_bytes_slice(lexa_word value, lexa_word from, lexa_word to) {
    const byte_string *bytes = as_bytes(value, "bytes_slice");
    if (to <= from) return (lexa_word)lexa_bytes_new(0);
    if (from < 0 || to > bytes->length)
        lexa_fail_index("bytes_slice", from < 0 ? from : to, bytes->length);
    return (lexa_word)lexa_bytes_from(bytes->data + from, (size_t)(to - from));
}

void lexa_bytes_copy(lexa_word target, lexa_word at, lexa_word source) {
    const byte_string *part = (byte_string *)source;
    memcpy(((byte_string *)target)->data + at, part->data, (size_t)part->length);
}

lexa_word lexa_bytes_find(lexa_word value, lexa_word wanted) {
    const byte_string *bytes = as_bytes(value, "bytes_find");
    const byte_string *part = as_bytes(wanted, "bytes_find");
    const char *at = memmem(bytes->data, (size_t)bytes->length, part->data, (size_t)part->length);
    return at ? at - bytes->data : -1;
}

/* A failed write leaves the stream's error set, which lexa_run reports. */
void lexa_bytes_print(lexa_word value) {
    const byte_string *bytes = as_bytes(value, "bytes_print");
    (void)fwrite(bytes->data, 1, (size_t)bytes->length, stdout);
}
