//! Results for C: a code, and a message that the thread can ask for.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind};

use rpbridge::{Error, ErrorKind};

use crate::abi;

pub type Result<T> = std::result::Result<T, Failure>;

pub struct Failure {
    code: c_int,
    status: u8,
    message: String,
}

thread_local! {
    /// The latest failure's message and status.
    static LAST: RefCell<Option<(CString, u8)>> = const { RefCell::new(None) };
}

impl Failure {
    fn new(code: c_int, message: String) -> Self {
        let status = 0;
        Self {
            code,
            status,
            message,
        }
    }

    pub fn null(what: &str) -> Self {
        Self::new(abi::RPBRIDGE_ERR_NULL, what.into())
    }

    pub fn short(needed: usize, capacity: usize) -> Self {
        let message = format!("the array needs a capacity of {needed}, not {capacity}");
        Self::new(abi::RPBRIDGE_ERR_SHORT, message)
    }

    /// Names the function and argument in the message.
    pub fn in_argument(mut self, function: &str, argument: &str) -> Self {
        self.message = format!("{function}: `{argument}` {}", self.message);
        self
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let code = match error.kind() {
            ErrorKind::InvalidInput => abi::RPBRIDGE_ERR_INVALID,
            ErrorKind::NoDevice => abi::RPBRIDGE_ERR_NO_DEVICE,
            ErrorKind::Ambiguous => abi::RPBRIDGE_ERR_AMBIGUOUS,
            ErrorKind::Permission => abi::RPBRIDGE_ERR_PERMISSION,
            ErrorKind::Busy => abi::RPBRIDGE_ERR_BUSY,
            ErrorKind::Version => abi::RPBRIDGE_ERR_VERSION,
            ErrorKind::Nack => abi::RPBRIDGE_ERR_NACK,
            ErrorKind::Timeout => abi::RPBRIDGE_ERR_TIMEOUT,
            ErrorKind::Disconnected => abi::RPBRIDGE_ERR_DISCONNECTED,
            ErrorKind::Link => abi::RPBRIDGE_ERR_LINK,
            ErrorKind::Unsupported => abi::RPBRIDGE_ERR_UNSUPPORTED,
            ErrorKind::Device => abi::RPBRIDGE_ERR_DEVICE,
            ErrorKind::Interrupted => abi::RPBRIDGE_ERR_INTERRUPTED,
            ErrorKind::Io => abi::RPBRIDGE_ERR_IO,
            _ => abi::RPBRIDGE_ERR_INTERNAL,
        };
        Self {
            status: error.status().map_or(0, |status| status.0),
            ..Self::new(code, error.to_string())
        }
    }
}

/// What the body of a function gives on success.
pub trait Return {
    /// What the function returns to C.
    type Raw;

    fn success(value: Self) -> Self::Raw;
    fn failure(code: c_int) -> Self::Raw;
}

/// The result of a `void` function.
pub struct Void;

macro_rules! returns {
    ($($type:ty => $raw:ty, |$value:tt| $success:expr, |$code:tt| $failure:expr;)*) => {$(
        impl Return for $type {
            type Raw = $raw;

            fn success($value: Self) -> $raw {
                $success
            }

            fn failure($code: c_int) -> $raw {
                $failure
            }
        }
    )*};
}

returns! {
    () => c_int, |_| abi::RPBRIDGE_OK, |code| code;
    c_int => c_int, |fd| fd, |code| code;
    Void => (), |_| {}, |_| {};
    *const c_char => *const c_char, |text| text, |_| std::ptr::null();
    bool => bool, |value| value, |_| false;
    u8 => u8, |value| value, |_| 0;
    u32 => u32, |value| value, |_| 0;
    usize => usize, |value| value, |_| 0;
}

/// Runs the body of a function. No panic gets past it.
pub fn guard<T: Return>(body: impl FnOnce() -> Result<T>) -> T::Raw {
    let failure = match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(value)) => return T::success(value),
        Ok(Err(failure)) => failure,
        Err(_) => Failure::new(abi::RPBRIDGE_ERR_INTERNAL, "a bug in librpbridge".into()),
    };
    // A thread that is ending has nowhere to keep it.
    _ = LAST.try_with(|last| last.replace(Some((c_string(failure.message), failure.status))));
    T::failure(failure.code)
}

pub fn c_string(text: impl ToString) -> CString {
    CString::new(text.to_string().replace('\0', "\\0")).unwrap_or_default()
}

fn last<T>(look: impl FnOnce(&(CString, u8)) -> T) -> Option<T> {
    LAST.try_with(|last| last.borrow().as_ref().map(look))
        .ok()?
}

fn describe(code: c_int) -> &'static CStr {
    match code {
        abi::RPBRIDGE_OK => c"success",
        abi::RPBRIDGE_ERR_NULL => c"NULL pointer",
        abi::RPBRIDGE_ERR_SHORT => c"array too small",
        abi::RPBRIDGE_ERR_INVALID => c"invalid argument",
        abi::RPBRIDGE_ERR_NO_DEVICE => c"no such bridge",
        abi::RPBRIDGE_ERR_AMBIGUOUS => c"ambiguous bridge name",
        abi::RPBRIDGE_ERR_PERMISSION => c"permission denied",
        abi::RPBRIDGE_ERR_BUSY => c"busy",
        abi::RPBRIDGE_ERR_VERSION => c"wrong protocol version",
        abi::RPBRIDGE_ERR_NACK => c"no chip answered",
        abi::RPBRIDGE_ERR_TIMEOUT => c"timed out",
        abi::RPBRIDGE_ERR_DISCONNECTED => c"bridge disconnected",
        abi::RPBRIDGE_ERR_LINK => c"damaged on the link",
        abi::RPBRIDGE_ERR_UNSUPPORTED => c"not supported",
        abi::RPBRIDGE_ERR_DEVICE => c"the bridge failed the command",
        abi::RPBRIDGE_ERR_INTERRUPTED => c"interrupted",
        abi::RPBRIDGE_ERR_IO => c"a system call failed",
        abi::RPBRIDGE_ERR_INTERNAL => c"internal error",
        _ => c"unknown result",
    }
}

api! {
    fn rpbridge_strerror(result: c_int) -> *const c_char {
        Ok(describe(result).as_ptr())
    }

    fn rpbridge_last_error() -> *const c_char {
        Ok(last(|last| last.0.as_ptr()).unwrap_or(c"no error".as_ptr()))
    }

    fn rpbridge_last_status() -> u8 {
        Ok(last(|last| last.1).unwrap_or(0))
    }

    fn rpbridge_version() -> *const c_char {
        Ok(concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast())
    }
}
