//! [`labeld::Device`] for JavaScript. Its methods say what each of these does.

use labeld::{Point, Refusal, Ruler};
use wasm_bindgen::prelude::*;

#[wasm_bindgen(raw_module = "../imports.js")]
extern "C" {
    /// In ems, or nothing if that has to be estimated.
    #[wasm_bindgen(js_name = textWidth)]
    fn text_width(font: &str, line: &str) -> Option<f64>;

    /// An error with the number of a gRPC status.
    fn refusal(code: i32, message: &str) -> JsValue;
}

type Answer<T> = Result<T, JsValue>;

fn thrown(cause: Refusal) -> JsValue {
    refusal(cause.status_code(), &cause.to_string())
}

#[wasm_bindgen]
pub struct Device(labeld::Device);

#[wasm_bindgen]
impl Device {
    #[wasm_bindgen(constructor)]
    pub fn new(settings: &[u8], cache_bytes: Option<f64>) -> Answer<Self> {
        let cache_bytes = cache_bytes.map_or(labeld::Device::USUAL_CACHE_BYTES, |bytes| bytes as usize);
        labeld::Device::new(settings, Ruler::new(text_width), cache_bytes).map(Self).map_err(thrown)
    }

    pub fn apply(&mut self, batch: &[u8], time: f64) -> Answer<Vec<u8>> {
        self.0.apply(batch, time as u64).map_err(thrown)
    }

    pub fn update(&mut self, request: &[u8], time: f64) -> Answer<Vec<u8>> {
        self.0.update(request, time as u64).map_err(thrown)
    }

    #[wasm_bindgen(js_name = measureAgain)]
    pub fn measure_again(&mut self, time: f64) -> Answer<Vec<u8>> {
        self.0.measure_again(time as u64).map_err(thrown)
    }

    #[wasm_bindgen(js_name = nextFrame)]
    pub fn next_frame(&self) -> Option<f64> {
        self.0.next_frame().map(|time| time as f64)
    }

    pub fn explain(&self, id: &str) -> Option<Vec<u8>> {
        self.0.explain(id)
    }

    pub fn describe(&self, name: &str) -> Option<Vec<u8>> {
        self.0.describe(name)
    }

    #[wasm_bindgen(js_name = createSource)]
    pub fn create_source(&mut self, name: &str) -> Answer<()> {
        self.0.create_source(name).map_err(thrown)
    }

    #[wasm_bindgen(js_name = editSource)]
    pub fn edit_source(&mut self, name: &str, batch: &[u8], time: f64) -> Answer<()> {
        self.0.edit_source(name, batch, time as u64).map_err(thrown)
    }

    #[wasm_bindgen(js_name = needsRequest)]
    pub fn needs_request(&self) -> bool {
        self.0.needs_request()
    }

    pub fn request(&mut self) -> Option<Vec<u8>> {
        self.0.request()
    }

    pub fn receive(&mut self, response: &[u8]) -> Answer<()> {
        self.0.receive(response).map_err(thrown)
    }

    #[wasm_bindgen(js_name = hasTiles)]
    pub fn has_tiles(&self) -> bool {
        self.0.has_tiles()
    }

    #[wasm_bindgen(js_name = cacheBytes)]
    pub fn cache_bytes(&self) -> usize {
        self.0.cache_bytes()
    }

    /// `coordinates` has a longitude and then a latitude for each point.
    #[wasm_bindgen(js_name = setRoute)]
    pub fn set_route(&mut self, coordinates: &[f64], camera: &[u8]) -> Answer<()> {
        let points: Vec<_> = coordinates.chunks_exact(2).map(|pair| Point::new(pair[0], pair[1])).collect();
        self.0.set_route(&points, camera).map_err(thrown)
    }

    #[wasm_bindgen(js_name = routeShare)]
    pub fn route_share(&self) -> Option<f64> {
        self.0.route_share()
    }
}
