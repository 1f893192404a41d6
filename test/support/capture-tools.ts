import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { afterAll, vi } from 'vitest';
import { register as registerDecap } from '../../packages/cli/dist/commands/decap.js';
import { register as registerEncap } from '../../packages/cli/dist/commands/encap.js';
import { pcapFile, readPcap } from './capture-files.ts';

export const RAW = 101;
export const ETHERNET = 1;

const root = mkdtempSync(join(tmpdir(), 'underpass-test-'));
afterAll(() => rmSync(root, { recursive: true, force: true }));

/** An empty folder, which is removed when the test file ends. */
export const newFolder = () => mkdtempSync(join(root, 'case-'));

/**
 * Runs encap or decap on a file's bytes, or on raw IP packets, and reads what it wrote. It runs in this
 * process, which is a hundred times quicker than starting another. A failure of the command is thrown.
 */
export async function filter(command, input, ...options) {
  const [inputPath, outputPath] = ['in', 'out'].map((name) => join(newFolder(), name));
  writeFileSync(inputPath, Array.isArray(input) ? pcapFile(input, { linkType: RAW }) : input);
  const program = new Command().exitOverride();
  for (const register of [registerEncap, registerDecap]) register(program);
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  try {
    await program.parseAsync([command, inputPath, outputPath, ...options], { from: 'user' });
    const bytes = readFileSync(outputPath);
    return { status: process.exitCode ?? 0, stderr: write.mock.calls.join(''), bytes, ...readPcap(bytes) };
  } finally {
    write.mockRestore();
    process.exitCode = undefined;
  }
}

export const jsonLines = (text) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
