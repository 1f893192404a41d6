import { execFile } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { copyWorkingTree, USER_ENVIRONMENT } from '@support/clone.ts';
import { brokenLinks } from '@support/manual.ts';
import { ROOT } from '@support/paths.ts';
import { startProgram } from '@support/program.ts';
import { consoleClient } from '@support/testbed.ts';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';

const INSTALL_TIMEOUT_MS = 400_000;
const scratch = mkdtempSync(join(tmpdir(), 'underpass-package-'));
afterAll(() => rmSync(scratch, { recursive: true }));

/** With no broker fetched earlier. */
const env = { ...USER_ENVIRONMENT, XDG_CACHE_HOME: join(scratch, 'cache') };
const run = async (cwd, program, ...args) => (await promisify(execFile)(program, args, { cwd, env })).stdout;

/** A fresh clone of the working tree. Packing the checkout itself would rebuild it under the other tests. */
const repository = join(scratch, 'repository');
beforeAll(async () => {
  copyWorkingTree(repository);
  const git = (...args) =>
    run(repository, 'git', '-c', 'user.name=test', '-c', 'user.email=test@localhost', ...args);
  await git('init');
  await git('add', '--all');
  await git('commit', '--quiet', '--message', 'Snapshot');
});

async function packedTarball() {
  const [{ filename, files }] = JSON.parse(await run(repository, 'npm', 'pack', '--json'));
  const sources = files.filter(({ path }) => /^(test|packages|services)\/.*\.(ts|js|json)$/.test(path));
  expect(sources).toEqual([]);
  return join(repository, filename);
}

const gitUrl = () => `git+file://${repository}`;

const CONSUMER = `
import * as capture from 'underpass/capture';
import * as checksum from 'underpass/checksum';
import { type Address, formatAddress, parseAddress } from 'underpass/codecs';
import { check, compare, diagnose } from 'underpass/diagnose';
import * as gte from 'underpass/gte';
import { startLab } from 'underpass/lab';

const address: Address = parseAddress('2001:DB8:0::1');
// @ts-expect-error The types are real, and not any.
export const wrong = () => formatAddress('text');
console.log(formatAddress(address), [capture, checksum, gte].every((each) => Object.keys(each).length > 0));

const outage = (end: string) => \`node_modules/underpass/test/captures/outages/need-to-frag.\${end}.pcap\`;
const report = await diagnose([outage('a'), outage('b')]);
// @ts-expect-error There is no such verdict.
export const isBroken = report.verdict === 'broken';
const compared = await compare(outage('b'), outage('a'));
console.log(report.findings[0]?.cause, (await check(outage('a'))).packets, compared.sent);

const lab = await startLab('pair');
// @ts-expect-error A link has no such key.
export const misspelt = () => lab.link('west', 'east', { los: 1 });
await lab.link('west', 'east', { loss: '100%', from: { east: { delayMs: 5 } } });
const outcome: 'delivered' | 'dropped' = (await lab.send({ from: 'west', to: 'east' })).outcome;
console.log(outcome, (await lab.exec('west', 'echo hello')).stdout.trim());
await lab.stop();
`;

describe.each([
  ['npm pack', packedTarball],
  ['a git URL', gitUrl],
])('installed from %s', (name, source) => {
  const project = join(scratch, name);

  test('underpass up works outside the checkout, with its web page', {
    timeout: INSTALL_TIMEOUT_MS,
  }, async () => {
    mkdirSync(project);
    writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
    await run(project, 'npm', 'install', '--no-audit', '--no-fund', await source());
    expect(readdirSync(join(project, 'node_modules'))).not.toContain('@underpass');

    const command = [join(project, 'node_modules/.bin/underpass'), 'up', 'zero-pass', '--port', '0'];
    const up = await startProgram(command, { cwd: project, env }, /console is at (\S+)\n/);
    onTestFinished(() => up.stop());
    const testbed = consoleClient(up.match[1]);
    const journey = await testbed.send({ from: 'lab', to: 'annex', protocol: 'tcp', size: 1200 });
    expect(journey).toMatchObject({ outcome: 'delivered', plane: 'gue' });

    const [, script] = /<script[^>]* src="([^"]+)"/.exec(String(await testbed.get('/')));
    expect((await testbed.get(new URL(script, testbed.url).pathname)).length).toBeGreaterThan(10_000);
  });

  test("the manual's links and example files are in the package", () => {
    const installed = join(project, 'node_modules/underpass');
    expect(brokenLinks(installed)).toEqual([]);
    const readme = readFileSync(join(installed, 'README.md'), 'utf8');
    const examples = readme.match(/\b(test|deploy)\/[\w./-]+\.\w+/g);
    expect(examples.filter((path) => !existsSync(join(installed, path)))).toEqual([]);
  });

  test('the libraries import, with their types', async () => {
    writeFileSync(join(project, 'consumer.ts'), CONSUMER);
    const types = ['--types', 'node', '--typeRoots', join(ROOT, 'node_modules/@types')];
    await run(
      project,
      join(ROOT, 'node_modules/.bin/tsc'),
      '--strict',
      '--module',
      'nodenext',
      ...types,
      'consumer.ts',
    );
    expect(await run(project, process.execPath, 'consumer.js')).toBe(
      '2001:db8::1 true\nmtu 9 19\ndropped hello\n',
    );
  });
});
