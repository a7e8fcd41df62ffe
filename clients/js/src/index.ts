export { Labeld, type LabeldOptions } from "./control.js";
export * from "./core.js";
export { Fonts } from "./fonts.js";
export { type DrawnName, type Look, Overlay, type Placement } from "./overlay.js";
