import { exitQuietlyOnClosedPipe, exitWithError } from './exit.ts';
import { buildProgram } from './program.ts';

exitQuietlyOnClosedPipe();
process.on('uncaughtException', exitWithError);
await buildProgram().parseAsync().catch(exitWithError);
