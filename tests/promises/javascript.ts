/** `.ci/promises` copies this into a release's tree. It compiles only if today's package has all that the release had. */
import type * as Today from "labeld";
import type * as TodayCore from "labeld/core";
import type * as ReleasedCore from "./clients/js/src/core.js";
import type * as Released from "./clients/js/src/index.js";

/** The members of a class, or the names in a namespace. */
type Members<T> = T extends abstract new (...parameters: never) => infer Instance ? keyof Instance : keyof T;

/** The exports of `Old` that `New` lacks, or that have lost a member. */
type Lost<Old, New> = {
  [Name in keyof Old]: Name extends keyof New ? (Members<Old[Name]> extends Members<New[Name]> ? never : Name) : Name;
}[keyof Old];

export type Nothing<T extends never> = T;
export type LostFields<Old, New> = Exclude<keyof Old, keyof New>;

export type Checks = [
  Nothing<Lost<typeof Released, typeof Today>>,
  Nothing<Lost<typeof ReleasedCore, typeof TodayCore>>,
  Nothing<LostFields<Released.Camera, Today.Camera>>,
  Nothing<LostFields<Released.Connection, Today.Connection>>,
  Nothing<LostFields<Released.Contents, Today.Contents>>,
  Nothing<LostFields<Released.DrawnName, Today.DrawnName>>,
  Nothing<LostFields<Released.Following, Today.Following>>,
  Nothing<LostFields<Released.LabeldOptions, Today.LabeldOptions>>,
  Nothing<LostFields<Released.Look, Today.Look>>,
  Nothing<LostFields<Released.Placement, Today.Placement>>,
  Nothing<LostFields<Released.ScreenOptions, Today.ScreenOptions>>,
  Nothing<LostFields<Released.Status, Today.Status>>,
];
