import { createReadStream } from 'node:fs';
import type { Feed } from '@underpass/analysis';
import { CaptureError } from '@underpass/capture';
import { type DiagnoseOptions, diagnoseCaptures } from './diagnose.ts';
import type { Report } from './report.ts';

/** Reads a capture file, and puts its path in front of any complaint about its content. */
export function fileFeed(path: string): Feed {
  return {
    async feed(follower, pause) {
      try {
        await follower.read(createReadStream(path, { highWaterMark: 1 << 18 }), pause);
      } catch (error) {
        const isOfFile = error instanceof CaptureError || (error as NodeJS.ErrnoException).code === 'EISDIR';
        throw isOfFile ? new Error(`${path}: ${(error as Error).message}`, { cause: error }) : error;
      }
    },
  };
}

/** As `diagnoseCaptures`, for files. */
export function diagnose(paths: string | readonly string[], options: DiagnoseOptions = {}): Promise<Report> {
  const sources = [paths].flat().map((path) => ({ name: path, chunks: fileFeed(path) }));
  return diagnoseCaptures(sources, options);
}
