//! The ways in which a program stops early.

#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    /// A run-time error or a misuse, with its cause.
    Error(String),
    /// The same, where it cannot be caught.
    Fatal(String),
    /// The program called `~error`.
    Reported(Vec<u8>),
    /// `~readInt` found no integer on the command line.
    Usage,
    Exit(i64),
}

pub type Result<T> = std::result::Result<T, Fault>;

pub fn fail<T>(cause: impl Into<String>) -> Result<T> {
    Err(Fault::Error(cause.into()))
}

pub fn fatal<T>(cause: impl Into<String>) -> Result<T> {
    Err(Fault::Fatal(cause.into()))
}

pub fn out_of_range<T>(index: i64, length: usize) -> Result<T> {
    fail(format!("index {index} is out of range for length {length}"))
}

impl From<std::io::Error> for Fault {
    fn from(error: std::io::Error) -> Self {
        Fault::Fatal(format!("cannot write the output: {error}"))
    }
}
