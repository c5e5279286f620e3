setlocal comments=:///,:// commentstring=//\ %s expandtab shiftwidth=4
let b:undo_ftplugin = 'setlocal comments< commentstring< expandtab< shiftwidth<'
