//! The passes that read the resolved tree, `ir::Program`.

pub mod lower;
pub mod passed_handlers;
