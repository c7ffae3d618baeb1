import { accessSync, constants, statSync } from "node:fs";
import { delimiter, join } from "node:path";
import { choosePort } from "../../dist/db/embedded/port.js";

/**
 * The path of a program: the one that `envVar` names, or else the first on PATH or in /usr/sbin.
 * A missing one gives undefined, so that its tests can be skipped, except in CI, where it throws.
 */
export function findProgram(name, envVar) {
  const chosen = envVar && process.env[envVar];
  if (chosen && !isProgram(chosen)) throw new Error(`${envVar} is "${chosen}", which is not a program.`);
  const found = chosen || onPath(name);
  if (found) return found;

  const advice = `Install it${envVar ? ` or set ${envVar}` : ""}.`;
  if (process.env.CI) throw new Error(`${name} was not found, and CI skips no tests. ${advice}`);
  console.warn(`${name} was not found, so the tests that need it are skipped. ${advice}`);
  return undefined;
}

/** The path of a program that the tests can do without, or undefined. */
export function onPath(name) {
  const folders = [...(process.env.PATH ?? "").split(delimiter).filter(Boolean), "/usr/sbin"];
  return folders.map((folder) => join(folder, name)).find(isProgram);
}

/** A free loopback port, from a range that outgoing connections do not draw on. */
export function freePort() {
  return choosePort();
}

function isProgram(path) {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
