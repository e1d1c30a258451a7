extends: multiview_tsk
summary: The multi-view TSK system with SMOTE in place of sliding windows
parameters:
  oversampling: smote
