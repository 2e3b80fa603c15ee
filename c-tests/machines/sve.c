// Vectors and predicates of SVE survive a switch, though the other side changes them all.
#include <stacktrek.h>
#include <stdlib.h>

#ifdef __ARM_FEATURE_SVE
#include <arm_sve.h>
#include <sys/auxv.h>

static trek_word trash_and_resume(void *env, trek_word arg, trek_cont k) {
    (void)env;
    __asm__ volatile(".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15\n pfalse p\\n\\().b\n .endr\n"
                     ".irp n,0,1,2,3,4,5,6,7,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\n"
                     "mov z\\n\\().d, -1\n .endr");
    return RESUME_TAIL(k, arg);
}

static trek_word add_lanes(void *lanes, trek_handler handler) {
    svbool_t some = svwhilelt_b64((int64_t)0, (int64_t)lanes);
    svint64_t sum = svindex_s64((int64_t)lanes, 1);
    for (int turn = 0; turn < 10; turn++)
        sum = svadd_m(some, sum, (int64_t)RAISE(handler, 0, turn));
    return svaddv(some, sum);
}

int main(int argc, char **argv) {
    (void)argv;
    if (!(getauxval(AT_HWCAP) & HWCAP_SVE)) return EXIT_SUCCESS;
    return HANDLE(add_lanes, (void *)(trek_word)(argc + 1), TREK_ONESHOT(trash_and_resume)) !=
           2 + 3 + 2 * 45;
}
#endif
