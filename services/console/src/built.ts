import { fileURLToPath } from 'node:url';

/** The path of something that the build makes. Right from src/ and from dist/ alike. */
export function builtPath(name: string): string {
  return fileURLToPath(new URL(`../dist/${name}`, import.meta.url));
}
