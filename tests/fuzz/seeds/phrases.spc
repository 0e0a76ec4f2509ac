Skip  an older run
   Iterations 5
End
Begin  a title * and a comment
   Maximize
   maj opt tol          1.5d-7
   Minor feas           1.0-8
   Hessian Limited
   Hessian updates    = 7
   Print level (JFLXB)  000011
   Cold start
   Nolist
   Old basis file       11
   Print file           9
   Summary file         6
   Punch file           "My Files/a*b.pun"
   Infinite bound size  1e30
   Objective row        0
   Time limit           0
   Total real workspace 500000
End of it
Endrun
