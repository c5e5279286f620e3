autocmd BufRead,BufNewFile *.spn setfiletype spn
