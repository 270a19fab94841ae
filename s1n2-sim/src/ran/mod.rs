//! eNBs and their phones.
