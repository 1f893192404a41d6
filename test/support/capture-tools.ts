import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { pcapFile, readPcap } from './capture-files.ts';
import { runCli } from './cli.ts';

export const RAW = 101;
export const ETHERNET = 1;

/** Gives a new empty folder on each call. They are removed when the test file ends. */
export function scratchFolders() {
  const root = mkdtempSync(join(tmpdir(), 'underpass-test-'));
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  return () => mkdtempSync(join(root, 'case-'));
}

/** Runs encap or decap in a pipe, on a file's bytes or on raw IP packets, and reads what it wrote. */
export async function filter(command, input, ...options) {
  const file = Array.isArray(input) ? pcapFile(input, { linkType: RAW }) : input;
  const run = await runCli([command, '-', '-', ...options], { input: file });
  return { ...run, ...(run.bytes.length > 0 ? readPcap(run.bytes) : {}) };
}

export const jsonLines = (text) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
