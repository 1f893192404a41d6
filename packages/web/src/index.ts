// Serves the web page, which Vite builds from page/ into dist/page.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import fastifyStatic from '@fastify/static';
import type { FastifyInstance } from 'fastify';

const PAGE_FOLDER = fileURLToPath(new URL('../dist/page', import.meta.url));

export const icon: Buffer = readFileSync(join(PAGE_FOLDER, 'icon.svg'));

/** The page may load its own files and call its own API. Nothing inline runs, and no string becomes markup. */
const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

export async function addWebPage(app: FastifyInstance): Promise<void> {
  // In a scope of its own, so that the headers are the page's alone.
  await app.register(async (page) => {
    page.addHook('onSend', async (request, reply) => {
      // An asset's name holds a hash of its content.
      const neverChanges = request.url.startsWith('/assets/') && reply.statusCode < 400;
      reply.headers({
        'cache-control': neverChanges ? 'private, max-age=31536000, immutable' : 'no-cache',
        'content-security-policy': CONTENT_SECURITY_POLICY,
        'referrer-policy': 'no-referrer',
        'x-content-type-options': 'nosniff',
      });
    });
    await page.register(fastifyStatic, {
      root: PAGE_FOLDER,
      wildcard: false,
      cacheControl: false,
      decorateReply: false,
    });
  });
}
