import { readdirSync, readFileSync } from 'node:fs'
import { join, relative } from 'node:path'
import { installedFolder } from '../support/package-manager.mjs'

/** A path from `folder`, with forward slashes. */
export function pathFrom(folder: string, path: string): string {
  return relative(folder, path).replaceAll('\\', '/')
}

/** The files below a folder, by their paths from it, without installed packages and build caches. */
export function listFiles(folder: string, depth = Number.POSITIVE_INFINITY): string[] {
  return readdirSync(folder, { withFileTypes: true })
    .flatMap((entry) => {
      if (entry.isFile()) return [entry.name]
      const isTheirs = /^(node_modules$|\.(?!well-known$|github$))/.test(entry.name)
      if (!entry.isDirectory() || isTheirs || depth === 0) return []
      return listFiles(join(folder, entry.name), depth - 1).map((path) => `${entry.name}/${path}`)
    })
    .sort()
}

/** The script behind a command of a package that is installed for `project`. */
export function findCommand(project: string, name: string, command: string): string | undefined {
  const folder = installedFolder(project, name)
  if (!folder) return undefined
  const { bin } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
  return join(folder, typeof bin === 'string' ? bin : bin[command])
}
