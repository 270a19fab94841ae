//! Scripts that play each procedure.
