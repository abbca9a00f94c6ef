import { existsSync, readFileSync, statSync } from 'node:fs'
import nextEnv from '@next/env'
import { decodeText } from './text'

/**
 * Loads the env files that Next would, in its order and with its parser. Next itself reads a
 * UTF-16 file, which is what PowerShell writes, as empty.
 */
export function loadEnvFiles(mode: 'development' | 'production'): void {
  const files = [`.env.${mode}.local`, '.env.local', `.env.${mode}`, '.env']
    .filter((path) => existsSync(path) && !statSync(path).isDirectory())
    .map((path) => ({ path, contents: decodeText(readFileSync(path)), env: {} }))
  const [, loaded] = nextEnv.processEnv(files)
  // Next resets `process.env` to this copy before it reads the files again.
  nextEnv.updateInitialEnv(loaded ?? {})
}
