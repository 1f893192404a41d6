import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { register as capture } from './commands/capture.ts';
import { register as check } from './commands/check.ts';
import { register as decap } from './commands/decap.ts';
import { register as decode } from './commands/decode.ts';
import { register as encap } from './commands/encap.ts';
import { register as experiment } from './commands/experiment.ts';
import { register as gte } from './commands/gte.ts';
import { register as lig } from './commands/lig.ts';
import { register as replay } from './commands/replay.ts';
import { register as router } from './commands/router.ts';
import { register as send } from './commands/send.ts';
import { register as serve } from './commands/serve.ts';
import { register as status } from './commands/status.ts';
import { register as up } from './commands/up.ts';
import { exitQuietlyOnClosedPipe, exitWithError } from './exit.ts';

/** In the order that the help lists them. */
const COMMANDS = [
  up,
  serve,
  send,
  replay,
  status,
  capture,
  encap,
  decap,
  decode,
  check,
  lig,
  router,
  experiment,
  gte,
];

const manifest: { version: string } = JSON.parse(
  readFileSync(new URL('../package.json', import.meta.url), 'utf8'),
);

const program = new Command('underpass')
  .description('An overlay-network testbed, capture tools and a userspace tunnel router')
  .version(manifest.version)
  .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, 'underpass:')) })
  .exitOverride();
for (const register of COMMANDS) register(program);

exitQuietlyOnClosedPipe();
process.on('uncaughtException', exitWithError);
await program.parseAsync().catch(exitWithError);
