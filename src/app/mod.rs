use crate::*;
pub struct Screenshot;
impl Screenshot {
    pub fn new(_: std::path::PathBuf, _: &str, _: [u16; 2], _: bool) -> Result<Self, Error> {
        Ok(Self)
    }
}
pub struct Launch {
    pub preset: Option<(Preset, std::path::PathBuf)>,
    pub threads: Option<usize>,
    pub backend: Option<Backend>,
    pub screenshot: Option<Screenshot>,
}
pub fn open(_: Launch) -> Result<(), Error> {
    Ok(())
}
