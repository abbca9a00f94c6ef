import { existsSync, readFileSync, statSync } from 'node:fs'
import { loadParser } from './env-parser'
import { decodeText } from './text'

type Env = Record<string, string | undefined>

type EnvFiles = {
  /** What is in a UTF-16 file, which PowerShell writes and Next takes for empty. */
  unreadByNext: Env
  /** Takes the values out of `process.env` again. Next never reloads one that it finds there. */
  unload(): void
}

export function envFileNames(mode: 'development' | 'production'): string[] {
  return [`.env.${mode}.local`, '.env.local', `.env.${mode}`, '.env']
}

/** Loads the env files that Next would, in its order and with its parser. */
export function loadEnvFiles(mode: 'development' | 'production'): EnvFiles {
  const parser = loadParser()
  const files = envFileNames(mode)
    .filter((path) => existsSync(path) && !statSync(path).isDirectory())
    .map((path) => ({ path, bytes: readFileSync(path), env: {} }))
    .map((file) => ({ ...file, contents: decodeText(file.bytes) }))
  parser.processEnv(files)
  const unread = files.flatMap(({ bytes, env }) => (bytes.includes(0) ? Object.keys(env) : []))
  return {
    unreadByNext: Object.fromEntries(unread.map((name) => [name, process.env[name]])),
    unload: parser.resetEnv,
  }
}
