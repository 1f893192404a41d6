// npm run bench [-- SUITE... --json]
//
// Each suite runs in a process of its own, so none inherits another's heap or compiled code.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { build } from 'rolldown';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const known = readdirSync(here('suites')).flatMap((file) => /^(.*)\.ts$/.exec(file)?.[1] ?? []);
const { values, positionals } = parseArgs({ options: { json: { type: 'boolean' } }, allowPositionals: true });

const unknown = positionals.find((name) => !known.includes(name));
if (unknown) {
  console.error(`There is no suite "${unknown}". The suites are: ${known.join(', ')}.`);
  process.exit(2);
}

const number = (value) => Number(value.toPrecision(3)).toLocaleString('en-US', { maximumFractionDigits: 4 });

function tableRow({ work, unit, ours, baseline, ratio, reach, met }) {
  const bound = reach && ('atLeast' in reach ? `≥ ${reach.atLeast}` : `≤ ${reach.atMost}`);
  const cells = [
    work,
    `${number(ours.median)} ${unit}`,
    baseline ? `${baseline.name}: ${number(baseline.median)} ${unit}` : '',
    ratio ? `${number(ratio.median)}x (${number(ratio.least)}–${number(ratio.most)})` : '',
    reach ? `${bound}: ${met ? 'met' : '**missed**'}` : '',
  ];
  return `| ${cells.join(' | ')} |`;
}

async function run(suite) {
  const outfile = here(`dist/${suite}.js`);
  await build({
    input: here(`suites/${suite}.ts`),
    platform: 'node',
    external: (id) => !/^([./]|@support)/.test(id),
    resolve: { alias: { '@support': here('../test/support') } },
    output: { file: outfile },
  });
  const child = spawn(process.execPath, [outfile], { stdio: ['ignore', 'pipe', 'inherit'] });
  const closed = once(child, 'close');
  if (!values.json)
    console.log(`\n### ${suite}\n\n| Work | Ours | Baseline | Ratio | Reach |\n|---|---|---|---|---|`);
  for await (const line of createInterface({ input: child.stdout })) {
    const row = { suite, ...JSON.parse(line) };
    console.log(values.json ? JSON.stringify(row) : tableRow(row));
  }
  const [status] = await closed;
  if (status === 0) return;
  console.error(`The ${suite} suite failed.`);
  process.exitCode = 1;
}

for (const suite of positionals.length > 0 ? positionals : known) await run(suite);
