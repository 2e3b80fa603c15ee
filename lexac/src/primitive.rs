//! The built-in `~name` functions.

macro_rules! primitives {
    (public { $($public:tt)* } private { $($private:tt)* }) => {
        primitives!(@all $($public)* $($private)*);
        primitives!(@public $($public)*);
    };
    (@public $($variant:ident $name:literal $arity:literal,)*) => {
        impl Primitive {
            /// Only the library can name the others, so they hide no C function from a program.
            pub const PUBLIC: &[Primitive] = &[$(Primitive::$variant,)*];
        }
    };
    (@all $($variant:ident $name:literal $arity:literal,)*) => {
        /// `BoxFloat` converts an integer: the front end turns arithmetic on float literals
        /// inside `~boxFloat` into the other float primitives.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Primitive {
            $($variant,)*
        }

        impl Primitive {
            pub const ALL: &[Primitive] = &[$(Primitive::$variant,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Primitive::$variant => $name,)*
                }
            }

            pub fn arity(self) -> usize {
                match self {
                    $(Primitive::$variant => $arity,)*
                }
            }
        }
    };
}

impl Primitive {
    /// Whether it only computes a number from numbers, and never fails.
    pub fn is_arithmetic(self) -> bool {
        use Primitive::*;
        self.name().starts_with("float") && self != FloatRand
            || matches!(self, MathAbs | PairMake | PairFst | PairSnd | BoxFloat | UnboxFloat)
            || matches!(self, BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight)
    }
}

primitives! {
    public {
        ReadInt "readInt" 0,
        Check "check" 1,
        Error "error" 1,
        MathAbs "mathAbs" 1,
        PrintInt "printInt" 1,
        PrintChar "printChar" 1,
        PrintFloat "printFloat" 1,
        StrPrint "strPrint" 1,
        ListEnd "listEnd" 0,
        ListNode "listNode" 2,
        ListIsEmpty "listIsEmpty" 1,
        ListHead "listHead" 1,
        ListTail "listTail" 1,
        ListSetHead "listSetHead" 2,
        ListSetTail "listSetTail" 2,
        ListRange "listRange" 2,
        ListAppend "listAppend" 2,
        ListMax "listMax" 1,
        ListLen "listLen" 1,
        ListAt "listAt" 2,
        ListPrint "listPrint" 1,
        TreeLeaf "treeLeaf" 0,
        TreeNode "treeNode" 3,
        TreeIsEmpty "treeIsEmpty" 1,
        TreeValue "treeValue" 1,
        TreeLeft "treeLeft" 1,
        TreeRight "treeRight" 1,
        QueueMake "queueMake" 0,
        QueueIsEmpty "queueIsEmpty" 1,
        QueueEnq "queueEnq" 2,
        QueueDeq "queueDeq" 1,
        QueueLen "queueLen" 1,
        ArrayMake "arrayMake" 1,
        ArrayMakeInit "arrayMakeInit" 2,
        ArrayLen "arrayLen" 1,
        ArrayAt "arrayAt" 2,
        ArraySet "arraySet" 3,
        ArrayPush "arrayPush" 2,
        ArrayPop "arrayPop" 1,
        ArrayPrint "arrayPrint" 1,
        ArrayPrintChars "arrayPrintChars" 1,
        StringMake "stringMake" 2,
        StringLen "stringLen" 1,
        Strlen "strlen" 1,
        StringCharAt "stringCharAt" 2,
        StrCharAt "strCharAt" 2,
        StringSubStr "stringSubStr" 3,
        StrConcat "strConcat" 2,
        StrEq "strEq" 2,
        Strcmp "strcmp" 2,
        PairMake "pairMake" 2,
        PairFst "pairFst" 1,
        PairSnd "pairSnd" 1,
        FloatAdd "floatAdd" 2,
        FloatSub "floatSub" 2,
        FloatMul "floatMul" 2,
        FloatDiv "floatDiv" 2,
        FloatPow "floatPow" 2,
        FloatLt "floatLt" 2,
        FloatLeq "floatLeq" 2,
        FloatNeg "floatNeg" 1,
        FloatExp "floatExp" 1,
        FloatLog "floatLog" 1,
        FloatSqrt "floatSqrt" 1,
        FloatSin "floatSin" 1,
        FloatCos "floatCos" 1,
        FloatPi "floatPi" 0,
        FloatRand "floatRand" 0,
        BoxFloat "boxFloat" 1,
        UnboxFloat "unboxFloat" 1,
    }
    private {
        BitAnd "bitAnd" 2,
        BitOr "bitOr" 2,
        BitXor "bitXor" 2,
        ShiftLeft "shiftLeft" 2,
        ShiftRight "shiftRight" 2,
        CatchErrors "catchErrors" 1,
        ArgumentCount "argumentCount" 0,
        Argument "argument" 1,
        Environment "environment" 1,
        ReadLine "readLine" 0,
        ReadInput "readInput" 0,
        ReadFile "readFile" 1,
        WriteFile "writeFile" 3,
        PrintError "printError" 1,
        Flush "flush" 0,
        Exit "exit" 1,
        ErrorName "errorName" 1,
        ErrorMessage "errorMessage" 1,
        Measure "measure" 1,
        FindPart "findPart" 3,
        Hash "hash" 1,
        FormatInt "formatInt" 1,
        FormatFloat "formatFloat" 1,
        ParseFloat "parseFloat" 1,
        BuilderMake "builderMake" 0,
        BuilderAdd "builderAdd" 2,
        BuilderAddChar "builderAddChar" 2,
        BuilderLength "builderLength" 1,
        BuilderString "builderString" 1,
    }
}
