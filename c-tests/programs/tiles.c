// Keeps one of clang's AMX tiles alive across a raise.
#include <immintrin.h>
#include <stacktrek.h>

#if defined(__AMX_TILE__) || defined(__AMXTILE__)
void around_raise(trek_handler handler, void *rows) {
    __tile1024i tile = {.row = 16, .col = 64};
    __tile_loadd(&tile, rows, 64);
    RAISE(handler, 0, 0);
    __tile_stored(rows, 64, tile);
}
#endif
