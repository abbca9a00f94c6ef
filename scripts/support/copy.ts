import { cpSync, readdirSync } from 'node:fs'
import { join } from 'node:path'

/** Copies the project's source: no packages, no build, and none of the developer's settings. */
export function copySource(target: string): void {
  for (const entry of readdirSync('.'))
    if (!/^(\.|node_modules$|test-results$)/.test(entry))
      cpSync(entry, join(target, entry), { recursive: true })
}
