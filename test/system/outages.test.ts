// Runs the two commands at the top of each example outage, so that the lab and the diagnosis check each other.

import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { BIN } from '@support/cli.ts';
import { ROOT } from '@support/paths.ts';
import { test, vi } from 'vitest';

const EXAMPLES = join(ROOT, 'deploy/topologies/outages');
const files = readdirSync(EXAMPLES).filter((name) => name.endsWith('.yaml'));

vi.setConfig({ maxConcurrency: 2 });

/** Resolves whatever the command's status. */
function run(command, cwd) {
  const script = `underpass() { "${process.execPath}" "${BIN}" "$@"; }; ${command}`;
  return promisify(execFile)('sh', ['-c', script], { cwd }).catch((failure) => failure);
}

test.concurrent.for(files)('%s', async (file, { expect, onTestFinished }) => {
  const folder = mkdtempSync(join(tmpdir(), 'underpass-outage-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const name of [file, 'record.sh']) cpSync(join(EXAMPLES, name), join(folder, name));
  const text = readFileSync(join(folder, file), 'utf8');
  const [record, diagnose] = Array.from(text.matchAll(/^# {3}(underpass .*)$/gm), ([, command]) => command);
  const [, cause] = /^# Cause found: (\S+)$/m.exec(text);

  const lab = await run(record, folder);
  expect([lab.code, lab.stderr]).toEqual([undefined, expect.not.stringContaining('has no effect')]);
  const { code = 0, stdout } = await run(`${diagnose} --json`, folder);
  const { verdict, findings } = JSON.parse(stdout);
  expect([code, verdict, findings.map((finding) => finding.cause)], stdout).toEqual(
    cause === 'none' ? [0, 'healthy', []] : [1, 'faulty', [cause]],
  );
});
