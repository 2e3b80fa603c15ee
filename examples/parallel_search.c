// A parallel search: counts the ways to put 10 queens on a board. The body is sequential code that
// asks for a row. The handler runs copies of it on every core.
#include <stacktrek.h>
#include <stdio.h>
#include <stdlib.h>

enum { PICK_ROW };
// Later columns have too little work left in them to be worth sharing out.
enum { SIZE = 10, PARALLEL_COLUMNS = 2 };

static trek_word place_queens(void *env, trek_handler search) {
    (void)env;
    long rows[SIZE];
    for (long column = 0; column < SIZE; column++) {
        rows[column] = RAISE(search, PICK_ROW, column);
        for (long other = 0; other < column; other++) {
            long rise = labs(rows[column] - rows[other]);
            if (rise == 0 || rise == column - other) return 0;
        }
    }
    return 1;
}

typedef struct {
    trek_cont k;
    long first_row, end_row;
    long solutions;
} share;

static void try_rows_in_parallel(void *env) {
    share *all = env;
    if (all->end_row - all->first_row == 1) {
        all->solutions = RESUME(all->k, all->first_row);
        return;
    }
    long middle = (all->first_row + all->end_row) / 2;
    share low = {all->k, all->first_row, middle, 0};
    share high = {all->k, middle, all->end_row, 0};
    trek_par(try_rows_in_parallel, &low, try_rows_in_parallel, &high);
    all->solutions = low.solutions + high.solutions;
}

static trek_word try_every_row(void *env, trek_word column, trek_cont k) {
    (void)env;
    share all = {k, 0, SIZE, 0};
    if (column < PARALLEL_COLUMNS) {
        try_rows_in_parallel(&all);
    } else {
        for (long row = 0; row < SIZE; row++) all.solutions += RESUME(k, row);
    }
    trek_drop(k);
    return all.solutions;
}

int main(void) {
    long solutions = HANDLE(place_queens, NULL, TREK_VIRTUAL(try_every_row));
    printf("%d queens: %ld solutions\n", SIZE, solutions);
}
