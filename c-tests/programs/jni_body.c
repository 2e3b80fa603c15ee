// The native half of Host.java. The JVM refuses a call from a stack that is not its thread's.
#include <jni.h>
#include <stacktrek.h>

typedef struct {
    JNIEnv *java;
    jclass host;
    jint number;
} call;

static void *triple(void *env) {
    call *own = env;
    jmethodID method = (*own->java)->GetStaticMethodID(own->java, own->host, "triple", "(I)I");
    own->number = (*own->java)->CallStaticIntMethod(own->java, own->host, method, own->number);
    return NULL;
}

static trek_word triple_each_answer(void *env, trek_handler handler) {
    call *own = env;
    for (int turn = 0; turn < 3; turn++) {
        own->number += (jint)RAISE(handler, 0, 0);
        trek_on_thread_stack(triple, own);
    }
    return own->number;
}

static trek_word answer_one(void *env, trek_word arg, trek_cont k) {
    (void)env, (void)arg;
    return RESUME_TAIL(k, 1);
}

JNIEXPORT jint JNICALL Java_Host_callBack(JNIEnv *java, jclass host) {
    call own = {java, host, 0};
    return (jint)HANDLE(triple_each_answer, &own, TREK_ONESHOT(answer_one));
}
