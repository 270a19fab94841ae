//! The subscriber store, the vector service and EAP-AKA over RADIUS.
