import { createRequire } from 'node:module'

type EnvFile = { path: string; contents: string; env: Record<string, string | undefined> }
type Parser = { processEnv(files: EnvFile[]): unknown; resetEnv(): void }

/** Next's parser, in a copy of its own, because it remembers the environment that it first saw. */
export function loadParser(): Parser {
  const load = createRequire(import.meta.url)
  const parser = load('@next/env')
  delete load.cache[load.resolve('@next/env')]
  return parser
}
