pub(crate) mod syntax;
pub(crate) mod uri;
