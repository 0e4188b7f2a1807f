//! treegate's errors as exceptions, with the same messages.

use pyo3::exceptions::PyException;
use pyo3::{PyErr, create_exception};

create_exception!(treegate, Error, PyException, "Something could not be done.");
create_exception!(treegate, InputError, Error, "A file or an argument has a mistake.");

pub fn exception(error: impl Into<treegate::Error>) -> PyErr {
    match error.into() {
        error @ (treegate::Error::Input(_) | treegate::Error::Argument(_)) => {
            InputError::new_err(error.to_string())
        }
        error => Error::new_err(error.to_string()),
    }
}
