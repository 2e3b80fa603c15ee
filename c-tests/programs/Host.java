/** Calls C, which calls back from a handler's body. */
public class Host {
    static native int callBack();

    static int triple(int n) {
        return 3 * n;
    }

    public static void main(String[] arguments) {
        System.load(arguments[0]);
        System.out.println(callBack());
    }
}
